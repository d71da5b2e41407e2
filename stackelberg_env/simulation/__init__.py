"""A batch of households in play: its state, the stages of a period, and the truth behind one."""
