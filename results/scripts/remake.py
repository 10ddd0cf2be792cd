"""Remake everything in results/."""

import beyond
import paper

for step in (
    paper.error_table,
    paper.surfaces,
    paper.bands,
    paper.start_up,
    beyond.tradeoff,
    beyond.adaptive,
    beyond.gallery,
):
    print(step.__name__.replace("_", " "), flush=True)
    step()
