"""The compiled recurrence and the control of its precision."""
