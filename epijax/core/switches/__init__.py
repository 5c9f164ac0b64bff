"""The times at which a model's rates jump, turn a corner or spike, found from its trace."""
