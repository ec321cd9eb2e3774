import random
from typing import Annotated

import numpy as np
import pytest

from harness.engine.heap import Heap
from harness.jit import Fixed, Ints, Shared, Struct, compiled, native, on_demand, python
from harness.jit.decorators import enable
from harness.jit.specialise import specialise
from harness.policies.structures.rng import Rng


@compiled
class Counter(Struct):
    value: int = 5

    def bump(self):
        self.value += 1


@compiled
class Machine(Struct):
    own: Counter
    borrowed: Shared[Counter]
    row: Ints
    grid: Annotated[np.ndarray, np.float32, 2]
    rng: Rng

    @native
    def bump_both(self):
        self.own.bump()
        self.borrowed.bump()

    @native
    def read(self, index):
        return self.row[index] + self.grid[1, index]

    @python
    def halve(self, number) -> float:
        return 1 / number

    @native
    def call_python(self, number):
        return self.halve(number) + 1

    @native
    def roll(self):
        return self.rng.below(1000)


def test_python_and_compiled_code_share_fields():
    machine, counter = Machine(), Counter()
    machine.own = counter
    machine.bump_both()
    assert (counter.value, machine.own.value) == (6, 6)


def test_a_specialised_loop_keeps_the_fixed_values_that_it_was_made_for():
    @compiled
    class Walker(Struct):
        stride: Fixed[int]
        place: int

        @native
        def walk(self, steps):
            self.place += steps * self.stride

    walker = Walker()
    walker.stride = 2
    walk = specialise(Walker.walk, walker, keeps_gil=False)
    walker.stride = 300
    walk(5)
    walker.walk(1)
    assert walker.place == 310


def test_a_specialised_loop_fixes_its_shared_parts_too_unless_they_come_later():
    @compiled
    class Legs(Struct):
        stride: Fixed[int]

    @compiled
    class Walker(Struct):
        early: Shared[Legs]
        late: Shared[Legs]
        place: int

        @native
        def walk(self):
            self.place += self.early.stride + self.late.stride

    walker, early, late = Walker(), Legs(), Legs()
    walker.early, early.stride, late.stride = early, 2, 10
    walk = specialise(Walker.walk, walker, keeps_gil=False)
    walker.late, early.stride = late, 300
    walk()
    assert walker.place == 12


def test_python_may_call_a_native_method_that_a_subclass_has_replaced():
    @compiled
    class Base(Struct):
        total: int

        @native
        def add(self, amount):
            self.total += amount

    @compiled
    class Doubling(Base):
        def add(self, amount):
            Base.add(self, 2 * amount)

    (each := Doubling()).add(3)
    assert each.total == 6


def test_a_shared_part_is_still_found_after_it_moves_into_its_owner():
    machine, counter = Machine(), Counter()
    machine.borrowed = counter
    machine.own = counter
    machine.bump_both()
    assert counter.value == 7


def test_a_part_has_one_owner_and_an_array_one_type():
    machine = Machine()
    with pytest.raises(TypeError, match="Shared"):
        Machine().own = machine.own
    with pytest.raises(TypeError, match="int64"):
        machine.row = np.zeros(3)


def test_indexing_wraps_and_is_checked_as_in_python():
    machine = Machine()
    with pytest.raises(IndexError):
        machine.read(0)
    machine.row, machine.grid = np.arange(3), np.arange(6, dtype=np.float32).reshape(2, 3)
    assert [machine.read(i) for i in (0, 2, -1, -3)] == [3, 7, 7, 3]
    for index in (3, -4):
        with pytest.raises(IndexError):
            machine.read(index)


def test_an_exception_in_python_passes_through_compiled_code():
    assert Machine().call_python(4) == 1.25
    with pytest.raises(ZeroDivisionError):
        Machine().call_python(0)


def test_random_numbers_are_the_same_compiled_or_not():
    machine, twin = Machine(), Rng(3)
    machine.rng = Rng(3)
    rolls = [machine.roll() for _ in range(200)]
    assert rolls == [twin.below(1000) for _ in range(200)]
    assert len(set(rolls)) > 150


def test_the_heap_always_gives_its_least_item():
    dice, heap, keys = random.Random(0), Heap(20), {}
    for tie in range(1500):
        item = dice.randrange(20)
        if dice.random() < 0.6:
            keys[item] = (dice.randrange(5), tie)
            heap.set(item, *keys[item])
        else:
            keys.pop(item, None)
            heap.remove(item)
        assert heap.count == len(keys)
        assert not keys or heap.top() == min(keys, key=keys.get)


def test_a_method_on_demand_is_called_only_once_it_is_enabled():
    @compiled
    class Adder(Struct):
        step: Fixed[int]
        total: int

        @on_demand
        def add(self, times: int) -> int:
            self.total += times * self.step
            return self.total

        @native
        def run(self, times: int) -> None:
            if times:
                self.total = 10 * self.add(times)

    adder = Adder()
    adder.step = 2
    adder.run(0)
    with pytest.raises(RuntimeError, match=r"add\(\) is compiled on demand"):
        adder.run(1)
    enable(adder, "add")
    adder.run(3)
    assert adder.total == 60
    specialised, adder.step = specialise(Adder.run, adder, keeps_gil=False), 5
    specialised(1)
    assert adder.total == 620, "the method sees the step that was compiled in"
