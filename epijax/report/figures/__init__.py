"""One module for each kind of result; its `plot(result, ax)` backs `result.plot(ax)`."""
