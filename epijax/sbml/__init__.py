"""Reading and writing the Systems Biology Markup Language."""
