"""The heuristics of the search for poles: when each applies, and the evidence for it.

"Off" gives what `python -m benchmarks.ablate` measured with that heuristic switched off, on public files: the
change in the geometric mean, or in the worst file. Times there vary by 40%. A value with no figure is a working point
of its neighbours, and was not varied alone. docs/design.md has the method.
"""

from typing import NamedTuple


class StallRule(NamedTuple):
    """The search has stalled if its last poles, `order_share` of the order and at least `min_poles`, lowered the
    error by less than `min_gain`."""

    order_share: float
    min_poles: int
    min_gain: float


# --- Before the search

# Compression may lose this share of the aim. Off: up to 1.5 times the time, and a quarter more poles.
COMPRESSION_LOSS = 0.1
# With weights by entry, the entries share this many factorisations at most; the second for a long model, where
# ten take twice the time for the same error.
MOST_WEIGHT_GROUPS, FEW_WEIGHT_GROUPS = 10, 3
# Relocation sees this many combinations of the responses, so its cost does not grow with the ports. Off: the same
# orders within 1%.
RELOCATION_RESPONSES = 8
# The search sees compressed data, so it aims at this share of the tolerance. Off: one fit misses its tolerance.
AIM_SHARE = 0.997

# --- Where poles may lie

# Without passivity, the weight on gain where there are no samples. Off: no fit changes, as every public file is passive
# or has a gain bound.
FREE_PENALTY = 0.003
# The penalty is dense from this share of the band away from its edge.
GUARD_BAND = 0.03
# A gap this many times as wide as those on both sides is held like the outside of the band; the widest few are.
WIDE_GAP, MOST_GAPS = 5, 12
# A sample holds the model if the user's weight on it, times its size, is this share of the largest.
HOLDING_WEIGHT = 1e-3
# Away from the samples, a pole's damping is at least this share of its distance. Off: up to 30% more poles.
OUTSIDE_DAMPING = 0.1
# A pole's half-width reaches this share of the sample spacing for each unit of relative error, up to half the spacing.
# Only accurate data can prove a resonance between two samples. Off: up to 16% more poles.
BLUNTNESS = 3.0

# A far pole may stand in for a term that rises as f, with a relative error of band over pole. It stays within this many
# times the distance that the error needs. Further out, it only cancels digits against d, which a netlist then loses.
FAR_POLE_REACH = 10
# A pole is sharp if its half-width is under SHARP of the sample spacing. It stays only if losing it would cost PROOF
# times one sample's error. Off: up to twice the missed readings.
SHARP, PROOF = 0.25, 30.0

# --- The first poles

# The phase counts towards the first order only where the response is this many times the aim. Off: up to 1.3 times the
# time.
PHASE_CLEARANCE = 3
# Above this estimated order, poles are found a band at a time. Off: up to 1.9 times the time, and 12% more error.
BANDS_FROM_ORDER = 80
ORDER_OF_A_BAND, SAMPLES_IN_A_BAND = 25, (120, 600)
# Neighbouring bands share this much of their length. Off: up to 23% more missed readings.
BAND_OVERLAP = 0.12
# Where the floor is above the aim, each band aims at this many times the floor. Off: up to 3% more poles.
BAND_AIM_OVER_FLOOR = 1.2
# Oversampled data is first searched on at least this many samples. Off: up to 2.2 times the time.
FEWEST_SUBSAMPLES = 250

# The Loewner matrix is built on this many samples, or on the second number for each pole. Its cost is their cube.
LOEWNER_SAMPLES, LOEWNER_SAMPLES_PER_POLE = 400, 8

# --- Each round of adding poles

# Above this order a relocation's eigenvalue problem costs more than the polish steps that it saves.
LARGE_ORDER = 160
# Relocations in a round, which end at one that gains less than this. With one: up to twice the poles.
ROUND_RELOCATIONS, ROUND_RELOCATION_GAIN = 2, 0.4
POLISH_STEPS, ROUND_POLISH_GAIN = 6, 0.03
# Further than this factor from the aim, a round polishes once. Off: 3% more poles.
CLOSE_TO_AIM = 2
# The most pairs added, as a share of the order. With the first at any order: up to 4% more poles.
GROWTH, GROWTH_WHEN_LARGE = 0.25, 0.06
# The error's slope may cut that to this share. Off: two fits miss their tolerance.
LEAST_GROWTH = 0.2
# Where there is a pair for every fourth sample within CROWD_REACH samples, the error counts this much less. Off: up to
# 7% more poles.
CROWD_REACH, CROWDED_HUMP = 10, 1e-3
# Poles are skimmed if dropping them raises the squared error by less than this share. Off: up to 9% more error on long
# models.
SPURIOUS = 0.01

# --- Long models

# Poles are polished and trimmed in bands of this many pairs, if that makes enough bands. Below the fewest, bands save
# no time. Off: up to 1.9 times the time.
PAIRS_IN_A_BAND, FEWEST_BANDS, PINNED_PAIRS = 55, 4, 10
# A band is polished or trimmed for this many steps before its neighbours' moves reach it.
BAND_STEPS = 4
# The bands spend this share of the room for error, as joining them costs a little more.
BAND_SPENDING = 0.85
# Trimming ends after a turn that drops less than this share.
LEAST_BAND_TRIM = 0.025

# --- When to stop adding

# Without progress, the loop looks this share of the order further, and the last number of poles at least.
LOOK_AHEAD, LOOK_AHEAD_WHEN_LARGE, LEAST_AHEAD = 0.4, 0.08, 6
# With readings it ends after this many idle rounds, unless the last cut those missed by this share, or while many are
# missed, the plain error. Off: 1.9 times the missed readings.
PATIENCE, DESCENT = 2, 0.2
# So many more while the user's tolerance is missed. Off: on a lossless filter, 1e-6 gives a worse model than 1e-4 far
# more often.
PATIENCE_WHEN_FIRM = 2
# Above this many unknowns, it ends after one, or once fewer than this share are missed. Off: up to 3.4 times the time,
# and 75% more poles.
DEAR_ROUND, FEW_WHEN_DEAR = 500, 0.0125
# The same for the size of a model with delays. Off: a 43-inch backplane takes three times as long.
DEAR_SIZE = 2000
# An error within this many times the estimated floor is no plateau.
NEAR_FLOOR = 1.3
# While the error is above this share of the data. Off: no short model changes.
POOR_FIT, STALL_WHILE_POOR = 0.3, StallRule(order_share=0.7, min_poles=24, min_gain=0.03)
# While this share of the error is delayed signal. Off: no public file changes, but the test of a faint late
# echo stops at the echo's size.
ECHO_SHARE, STALL_WITH_ECHOES = 0.7, StallRule(order_share=0.85, min_poles=60, min_gain=0.03)
# Skimming can undo what adding does, so this many rounds count as enough poles. It ends such a cycle.
LONGEST_WAIT = 8
# A stop within this many times the floor is reported as `floor`. It changes no model.
FLOOR_EXPLAINS = 2

# --- Trimming

# A search that stalled gives the smallest model within this factor of its best error. Off: up to 40% more poles.
KNEE = 1.05
# The first attempt drops poles whose cost is this many times the room. With 1: up to 11% more poles.
TRIM_DARING = 8.0
# Above LARGE_ORDER, trimming ends when an attempt would drop less than this share. Off: up to 1.5 times the time.
LEAST_TRIM_WHEN_LARGE = 0.01
# Rounds of polish after a drop. With the second at any order: no short model changes.
TRIM_POLISHES, TRIM_POLISHES_WHEN_LARGE = 5, 2
# Up to this order, a pair that cannot go is tried as one real pole. Off: up to 14% more poles.
REAL_POLE_UP_TO = 12

# --- A fixed order, and exact data

# Each stage may gain several digits, after which the penalty and the precision are set anew.
STAGES = 6
# Data that a model of this order or less matches to EXACT of its size is refitted with no penalty. Off: three fits lose
# seven digits.
EXACT, EXACT_UP_TO = 1e-7, 80

# --- The cost

# The worth of a user's load and of the loss under any load, beside 1 for each other kind of reading. Without the loss:
# up to 5.7 times the missed readings.
LOAD_WORTH, LOSS_WORTH = 4.0, 1.0
# The plain error stops pulling at this share of its aim.
PLAIN_SHARE = 0.5
# While a kind of reading is far from its aim, that is eased by this power of the distance. Off: up to 2.2 times the
# missed readings.
EASING = 1.0
# A reading is not missed while it is within this many times its noise. Off: up to 2.2 times the poles.
NOISE_REACH = 5.0
# What making the data passive moves a reading by, times this, is allowed to it. Off: up to twice the poles.
UNPHYSICAL = 1.0
# Far under the floor of a reading, the error that is allowed rises to this many times the floor's. Off: up to 2.1 times
# the missed readings.
BELOW_FLOOR = 10
# Passing a ceiling above the band by a factor e counts as missing this share of the readings. Off: no public file
# changes, but a test does.
PEAK_MISS = 0.005
# An active model's bound is this many times the data's gain.
GAIN_HEADROOM = 1.1
# The weight on a digital filter's gain between the band and half the sample rate.
DIGITAL_PENALTY = 1.0

# --- Minimising it

# The entries are solved for together up to this many unknowns. Off: 1.6 times the missed readings, and four fits miss
# their tolerance.
COUPLED_UP_TO = 900
# That takes about this many samples, or the second number for each pole.
COUPLED_SAMPLES, SAMPLES_PER_POLE = 80, 3
# Each stands for the mean of those around it, as far as the error is white. Off: up to 1.7 times the poles.
AVERAGING = 2
# A pole's half-width is at least this share of the gaps that the choice of samples leaves. Off: up to 1.75 times the
# poles.
UNSEEN = 0.3
# Beyond this many ports, the readings only weight the residues. They raise a weight by the last at most, or by the
# second with fewer ports.
FEW_PORTS, MOST_EMPHASIS, MANY_PORT_EMPHASIS = 10, 9e3, 10
# Where each entry has its own weights, the readings raise one by this at most.
ENTRY_EMPHASIS = 1e3
# Costs are measured against themselves plus this, as one that is far below the aims says nothing.
LEAST_COST = 0.15
# A coupled fit's poles are skimmed while that adds less than this share to its cost. Off: 4% more poles, and up to
# twice as many.
IDLE_COST = 0.05
# Trimming may add this to a coupled cost, if the judge then prefers the model. Off: 3% more poles.
SPARE_COST = 0.3
# The loop starts from the survey's last fit whose gain outside the band is under this. Off: up to 40% more poles.
SURVEY_GAIN = 2.0
# It looks as far as this many times the order that the weak entries' phase needs. Off: no public file changes, but the
# test of a weak coupling fails.
PHASE_ORDER = 1.2

# --- Choosing between candidates

# A candidate's level rises as this power of the share of readings that it misses, plus the first.
FEW_MISSED, MISSED_POWER = 0.004, 0.8
# From this share, rounds add poles at the full rate. Under the second, the loop ends. Off: up to 29% more poles.
MANY_MISSED, NEGLIGIBLE = 0.05, 0.0015
# The level must fall as this power of the order plus the second. Off: 30% more poles, for 10% fewer missed readings.
ORDER_PRICE, FREE_POLES = 0.4, 10
# With readings, each pole must also lower it by this share. Off: 5% more poles, for 7% fewer missed readings.
POLE_PRICE = 0.004
# To meet every aim is worth this share of the level. A round has made progress if it gained the second.
MISS_PRICE, PROGRESS = 0.05, 0.04
# Where many readings are missed, the default aim for the plain error may be passed by this factor. Off: one fit misses
# 1.65 times the readings.
LEEWAY = 1.1

# --- When passivity costs error

# Where the aim is out of reach anyway, enforcement may raise the error by this factor and not be blamed.
FAIR_PRICE = 1.15
# The limit pulls on the next round's poles with this stiffness. Off: 6% more poles, and up to twice as many.
ANCHOR = 10.0
# Where passivity adds this share to the cost, a round moves the poles and adds none. Off: up to 38% more poles.
STRAIN = 1.0
# A larger model's poles are moved under that pull for this many steps, up to this many unknowns. Off: a PCIe lane has
# 2.8 times the error.
STEERING_STEPS, STEERING_SIZE = 12, 5000
# From this gain in the first step of its sweep, a larger model gets real poles over that step, or its top decades. Off:
# a PCIe lane with blocking capacitors has three times the error.
GAP_GAIN, GAP_DECADES = 1.02, 2.5
# What enforcement added to a large model's error is expected again, up to this factor at a time.
MOST_TOLL = 1.3
# A large model's entry that passes its ceiling is held by these factors in turn, while that costs it less than the
# second factor in error. Off: the same orders; it is there for the level above the band, which the benchmark does not
# measure.
FIRMER_HOLDS, PRICE_OF_CALM = (10, 100, 300), 2.5

# --- The order of a fit to waveforms

# When the held-out error has stalled: in general, and near the floor.
STALL = StallRule(order_share=0.4, min_poles=12, min_gain=0.1)
STALL_NEAR_FLOOR = StallRule(order_share=0.08, min_poles=4, min_gain=0.05)
# An added unknown must lower the held-out error by this share of one independent sample's.
CHANCE = 3.0
# A model that the record determines less well, or an unknown initial state, must divide that error by this.
VAGUER_GAIN = 2.0
# The other samples are taken to hold at least this share of what is known of any unknown.
LEAST_SUPPORT = 0.25

# Models with delays. These were set on six public channels and on generated lines and plants.
# A term as large as the data is penalised like this many times the aim. That keeps the gain beyond the band under 1.
TERM_PENALTY = 1.0
# In a model's size, a delay counts as this many coefficients. Beside 2, that halves the lines at the same coefficients.
DELAY_PRICE = 8
# A round adds this share of the terms, but none that gains under the second share of the best one.
TERM_GROWTH, WEAKEST_TERM = 0.4, 0.05
# A term is dropped again once it is worth under this share of what the last round's coefficients were.
IDLE_TERM = 0.3
# The search goes on while the error falls as this power of the size; with a tolerance, as the second.
FAIR_YIELD, FAIR_YIELD_FIRM = 0.25, 0.04
# Poles that did not help may do so with more terms, and the reverse. So one's yield rises by this share of the other's.
REVIVAL = 0.35
# A polish takes this many steps over the size times the samples. Under the second size, simpler forms are tried too.
# Without both, poles stand in for part of a plant's dead time.
POLISH_WORK, SMALL_SIZE = 1e6, 200
MOST_SHARED_POLES = 60
# The loop ends after this many rounds in vain.
DELAY_PATIENCE = 3
# A gain outside the band that passes its limit by the first calls for a firmer penalty. Until then, the error counts
# as larger by the second times that excess.
TOLERATED_GAIN, GAIN_TOLL = 0.05, 3.0
# The firmer penalty has its full strength from this share of the band away.
FIRM_FROM = 0.2
# From this order, a rational fit is slow enough for --delays to skip, and a plain fit tries delays for its advice.
# A single response is tried from the second. Delays are advised if they need this share of the coefficients at most.
LONG_ORDER, LONG_SINGLE_ORDER, MUCH_SMALLER = 150, 12, 0.4

# A search for delays ends once the error would have to fall faster than this power of the size, even if trimming
# left only the second share of it.
STEEPEST_FALL, TRIMMED_SHARE = 3, 0.75

# Families. These were set on generated filters and stubs, on grids and scattered, and on one measured transistor.
# Outside the band, a response as large as the data is penalised like this share of the error. A larger share makes
# passivity cost noisy data more.
FAMILY_PENALTY = 0.3
# The pull of the denominator towards 1, as a share of the error.
FAMILY_PULL = 0.01
# To make it stable, the penalties may be those of this share of the error between the files.
AFFORDED = 0.3
# The pull grows by this with each degree. With less, high degrees swing between the files.
SMOOTHING = 5.0
# To leave a file out raises the error in its gap by about this at most.
GAP_DOUBLING = 50
# Smaller forms are not tried while that factor is under the first, and the error is the second times what would do.
UNDERFITTED, FAR_FROM_ENOUGH = 2, 30
# Short of its aim, a family may have this many times the error for being stable and passive everywhere.
PRICE_OF_STABILITY = 1.5
# The search goes on from a family that is unstable, if that is so many times as accurate.
PRICE_OF_ACCURACY = 3.0
# A held DC sample weighs as much as this many times all the others of its file.
FAMILY_DC_WEIGHT = 1.0
# A larger form must lower the error as this power of its size. The search ends after this many rounds in vain.
SIZE_POWER, FAMILY_PATIENCE = 0.1, 3
# A log scale is tried for a parameter whose range spans this ratio.
LOG_RANGE = 1.5
# The basis' poles have at least this damping, as a share of their frequency.
BASIS_DAMPING = 0.15
HIGHEST_FAMILY_ORDER, FIRST_DELAYED_ORDER = 80, 3
# The error between the files is an estimate, so a family aims at this share of the default aims.
FAMILY_AIM_SHARE = 0.3
