"""The default start: every server in turn takes what pays, bandwidth aside. A large catalogue then goes
through the market.
"""

from collections.abc import Callable

import numpy as np

from popray.arrays import Flags
from popray.cdn.ilsam.board import build_board
from popray.cdn.ilsam.response import sweep
from popray.cdn.ilsam.schedule import new_desk
from popray.cdn.instance import Instance
from popray.cdn.market.trading import is_fine_grained, trade
from popray.cdn.master import build_master
from popray.cdn.model import Model
from popray.cdn.packing import pack
from popray.cdn.subproblem.extract import extract
from popray.chance import new_dice

_WIDTH = 12
_RIVALS = 8
_PASSES, _STEEPNESS = 8, 0.5  # of the market
_BATCH = 64  # responses between looks at the clock


def construct(
    instance: Instance, model: Model, generator: np.random.Generator, out_of_time: Callable[[], bool]
) -> Flags:
    master = build_master(model, pack(instance))
    own = generator.permutation(np.flatnonzero(model.network.store)).astype(np.int32)
    whole = extract(model, master, own, own[:0], closed=False, width=_WIDTH, most=_WIDTH)
    if whole.held.size > 0:
        board = build_board(whole, 0.1)
        desk, dice = new_desk(len(board.size), model.periods, _RIVALS), new_dice(generator)
        sweep(board, desk, dice, 0, len(own), len(own))
        for _ in range(0, 8 * len(own), _BATCH):
            if out_of_time():
                break
            sweep(board, desk, dice, 0, 0, _BATCH)
        if is_fine_grained(board.held, whole.pinned) and not out_of_time():
            greedy = board.held.copy()
            if not trade(whole, board, generator, _PASSES, _STEEPNESS, out_of_time):
                board.held[:] = greedy
        master.held[whole.contents[None, :], :, own[:, None]] = board.held
    return master.held
