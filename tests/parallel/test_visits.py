"""The short tasks that carry a worker's messages through an executor."""

import pickle
import threading
import types

from mipcallbacks._parallel import visits
from mipcallbacks._parallel.messages import Report


def test_a_visit_with_a_microsecond_left_still_ends(monkeypatch):
    monkeypatch.setattr(visits, "time", types.SimpleNamespace(monotonic=lambda: 0.0))
    name, routine, replies = "a quiet worker", pickle.dumps(Report()), []

    def visit_often():
        resident = visits._residents[name]
        for _ in range(10_000):
            resident.stay = 1e-6
            resident.replies.put(routine)
            replies.append(visits.visit(pickle.dumps((name, "", [])))[1])

    visits.visit(pickle.dumps((name, name, [])))
    visitor = threading.Thread(target=visit_often, daemon=True)
    visitor.start()
    visitor.join(60)
    done = list(replies)
    visits._residents[name].over.set()
    assert done == [[routine]] * 10_000
