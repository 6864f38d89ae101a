"""State feedback. A search in floats proposes K, and its closed loop is then analysed."""
