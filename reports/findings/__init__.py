"""The findings, in sentences for someone who has not read the paper."""
