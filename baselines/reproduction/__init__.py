"""The paper's numerical examples, played through the real environment and policy."""
