"""Jobs for the tests of the worker pool, in a module that a worker can import."""


class Unreadable:
    def __reduce__(self):
        return int, ("one",)


def unpicklable_answer(context):
    return lambda: None


def unreadable_answer(context):
    return Unreadable()
