"""Global models and their synthesis."""
