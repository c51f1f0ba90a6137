"""The way out: answers, their formats and downloads, the answer models, and problems."""
