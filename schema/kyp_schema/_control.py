"""Which of a workspace's matrices are a plant's control input, for a design."""

from collections.abc import Callable, Collection

# What people also call the matrices of dx/dt = Ax + Bw + B2 u and z = Cx + Dw + D12 u. One that is
# there, and was not taken, may be the one that was meant.
RIVALS = {"B": ("B1",), "C": ("C1",), "D": ("D11",)}
STAND_INS = {"D": ("D", "D1", "Dw", "Dzw"), "D12": ("D", "D12", "D2", "Du", "Dzu", "D_12")}

NAMING = (
    "for a design, save A, B, C, D with the control's B2 and D12; or A, B1, B2, C1, D11 and D12"
)

Keys = dict[str, str]


def with_control(keys: Keys, names: Collection[str], own: Callable[[str], str]) -> Keys:
    """`keys` with B2 and D12. `own` spells a matrix's name as this system does."""
    control = own("B2")
    if control not in names and (keys.get("B"), keys.get("C")) == (own("B1"), own("C1")):
        control = own("B")  # as in COMPleib
    # Beside an A2, B2 is that system's input.
    if control not in names or (control == own("B2") and own("A2") in names):
        return keys
    keys = keys | {"B2": control, "D12": own("D12")}
    return {key: name for key, name in keys.items() if name in names}


def doubt(
    keys: Keys, nonzero: Collection[str], own: Callable[[str], str]
) -> tuple[str, str] | None:
    """The variable that leaves the reading of a plant in doubt, and why."""
    if "B2" not in keys:
        return own("B2"), f"is needed as the control input, which no other matrix is; {NAMING}"
    absent = {key: names for key, names in STAND_INS.items() if key not in keys and "C" in keys}
    for key, names in (*RIVALS.items(), *absent.items()):
        spellings = (each for name in names for each in (own(name), name))
        for name in (name for name in spellings if name in nonzero and name not in keys.values()):
            return name, f"may be this plant's {key}, and would be left aside; {NAMING}"
    return None


def roles(keys: Keys) -> str:
    """How a generalised plant was read."""
    inputs = [f"the control u enters by {keys['B2']}"]
    inputs += [f"the disturbance w by {keys['B']}"] if "B" in keys else []
    signals = {"C": "x", "D": "w", "D12": "u"}
    output = " + ".join(f"{keys[key]} {signal}" for key, signal in signals.items() if key in keys)
    inputs += [f"the output is z = {output}"] * bool(output)
    return f"This is a generalised plant: {', '.join(inputs)}."
