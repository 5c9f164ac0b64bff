"""The model alone: its flows, strata, schedules and trace."""
