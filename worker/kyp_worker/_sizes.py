"""The sizes that the store shares with the child processes, which do without its imports."""

# Redis serves one command at a time and caps a value at 512 MB, so files travel in small pieces.
CHUNK_BYTES = 2**20
# A worker takes a sweep's quick jobs together: for about this long, and at most so many.
TURN_SECONDS, TURN_JOBS = 0.5, 64
