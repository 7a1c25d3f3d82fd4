import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.base.cluster import local_cluster
from trackfit.base.errors import InputError, TaskError
from trackfit.base.parallel import run_tasks


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def workers(request):
    if request.param == "dask":
        with local_cluster() as client:
            yield client
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as executor:
            yield executor
    else:
        yield 2


def test_results_come_in_order(workers):
    assert list(run_tasks(abs, range(-9, 9), workers, "test", ahead=4)) == list(
        map(abs, range(-9, 9))
    )


def test_a_failed_task_is_named_with_its_cause(workers):
    with pytest.raises(TaskError, match="numbers: task 3 failed with ValueError") as caught:
        list(run_tasks(int, ["1", "2", "three", "4"], workers, "numbers"))
    assert isinstance(caught.value.__cause__, ValueError)


def test_bad_input_stays_bad_input(workers):
    def refuse(item):
        raise InputError(f"line {item}")

    with pytest.raises(InputError, match="line 7"):
        list(run_tasks(refuse, [7], workers, "test"))


def test_only_a_few_items_are_drawn_ahead(workers):
    items = iter(range(100))
    results = run_tasks(abs, items, workers, "test", ahead=3)
    assert (next(results), next(items)) == (0, 3)
    results.close()


def test_a_worker_that_dies_is_reported_and_the_next_run_works():
    with pytest.raises(TaskError, match="task 1 failed"):
        list(run_tasks(os._exit, [3], 2, "test"))
    assert list(run_tasks(abs, [-1], 2, "test")) == [1]


def test_an_executor_that_refuses_a_task_is_reported():
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(TaskError, match="task 1 failed"):
        list(run_tasks(abs, [1], closed, "test"))


@pytest.mark.parametrize("count", [0, 1.5, "2", None])
def test_a_bad_number_of_workers_is_refused(count):
    with pytest.raises(InputError, match="workers"):
        list(run_tasks(abs, [1], count, "test"))
