"""A diagram file under edit: commands, undo, and saving that keeps the file's comments."""
