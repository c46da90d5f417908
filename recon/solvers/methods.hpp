#pragma once

#include "recon/streaming/method.hpp"
#include "recon/streaming/solver.hpp"

// The one place that knows which class stands for which `recon.method`. `solved` is what `as_solved` gives.

namespace tomoloop {

/// What the scanner's method costs and needs.
MethodPlan plan_method(const Scanner& solved);

/// The solver that runs the scanner's method on batches of up to `batch` views. `outlet` must outlive it. A benchmark
/// of the passes alone goes without the `surround`, and without the margin of free poses.
std::unique_ptr<Solver> make_solver(const Scanner& published, Backend& backend, SliceOutlet& outlet, int batch,
                                    bool surround = true, SliceChoice* choice = nullptr);

}  // namespace tomoloop
