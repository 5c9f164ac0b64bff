"""R0, growth rates and R_t, for constant and periodic rates."""
