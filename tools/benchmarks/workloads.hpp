#pragma once

#include "config/scanner.hpp"

// What `bench` times. Each sets up its own back end, and leaves start-up out.

namespace tomoloop {

/// The kernel alone: 128 views of twice `side` squared into `side` cubed, in 10^9 voxel updates a second.
double cone_backprojection_gups(const Runtime& runtime, int side, const std::string& setting);

/// One pass over one turn of `baggage` with this `setting`, in mid-scan: forward, back, and all between.
double pass_seconds_per_turn(const Runtime& runtime, const std::string& setting);

/// One turn of `baggage` in mid-scan, from raw counts to final slices, with this `setting`.
double baggage_seconds_per_turn(const Runtime& runtime, std::vector<std::string> settings);

/// One filter of radius 30, along rows and columns, on a sinogram of 1400 x 360.
double filter_milliseconds(const Runtime& runtime, FilterKind kind);

/// A whole scan of `micro-ct`, from raw counts to final slices.
double micro_ct_views_per_second(const Runtime& runtime);

}  // namespace tomoloop
