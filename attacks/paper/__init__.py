"""The paper's attacks: each undoes one step of a known update rule."""
