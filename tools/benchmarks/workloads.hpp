#pragma once

#include "tools/benchmarks/meter.hpp"

// What `bench` times. Each takes a new back end from the meter, and leaves start-up out.

namespace tomoloop {

/// The kernel alone, in 10^9 voxel updates a second. Unless `settings` say otherwise, it takes 128 views of a cone, of
/// twice `side` squared, into `side` cubed.
double backprojection_gups(Meter& meter, int side, const std::vector<std::string>& settings);

/// One pass over one turn of `baggage` with this `setting`, in mid-scan: forward, back, and all between.
double pass_seconds_per_turn(Meter& meter, const std::string& setting);

/// The general projector pair alone, forward and back, on a turn of `baggage` with its gantry tilted by 15 degrees.
double tilted_pair_seconds_per_turn(Meter& meter);

/// One turn of `baggage` in mid-scan, from raw counts to final slices, with this `setting`.
double baggage_seconds_per_turn(Meter& meter, std::vector<std::string> settings);

/// One filter of radius 30, along rows and columns, on a sinogram of 1400 x 360.
double filter_milliseconds(Meter& meter, FilterKind kind);

/// A whole scan of `micro-ct`, from raw counts to final slices.
double micro_ct_views_per_second(Meter& meter);

}  // namespace tomoloop
