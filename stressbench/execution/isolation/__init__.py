"""Running a user's code so that no memory passes from one task to the next (docs/your-model.md).

``running`` starts each task in a new process, which ``template`` forks. ``child`` is what that
process does, in a ``workspace`` of its own, while ``listening`` notes the files that it reads.
"""
