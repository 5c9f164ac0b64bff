"""Models, flows, schedules, run-time set-up and errors."""
