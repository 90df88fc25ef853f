"""The choices of compiling, which the command lists before it imports anything heavy."""

BACKENDS = ("auto", "ddnnf", "sdd", "eliminate", "dense", "lifted")
ENCODINGS = ("auto", "primula", "general")
