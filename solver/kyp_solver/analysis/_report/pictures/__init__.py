"""The pictures, as plain numbers and words, and their drawing by matplotlib."""
