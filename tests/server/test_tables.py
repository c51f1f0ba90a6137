"""The paper's three tables, and the jobs that it takes to make them."""

from collections import Counter

from tests.references import paper_table


def test_all_243_numbers_of_the_paper_come_from_an_empty_store(database, serve):
    server = serve(database, max_queue_per_caller=5)
    for method in ("product", "product-alt", "explicit"):
        served = server.json("/v1/errors", method=method, wait=200)["errors"]
        assert {(row["H"], row["L"]): f"{row['error']:.6f}" for row in served} == paper_table(
            method
        )
        assert len(served) == 81
    jobs = server.json("/v1/jobs", limit=1000)["jobs"]
    factors = Counter((job["name"], job["exact"]) for job in jobs if job["method"] == "explicit")
    assert set(factors.values()) == {1}
    assert ("A", "-0.4") in factors
