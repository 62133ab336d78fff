"""The compiled code. Any edit in this folder makes the next run compile again."""
