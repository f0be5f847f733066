#: skip make bench => It takes many minutes, and needs the machine to itself.
