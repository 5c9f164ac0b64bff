from contextlib import contextmanager

import jax


@contextmanager
def compilations():
    """The names of the functions that XLA compiles within the block, as in "jit(objective)"."""
    names = []

    def note(event, seconds, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
