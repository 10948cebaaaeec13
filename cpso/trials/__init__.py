"""The search for problems with outputs: it proposes points and is told their outputs."""
