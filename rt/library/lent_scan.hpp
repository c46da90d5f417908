#pragma once

#include <memory>

#include "acquisition/stored_scan.hpp"
#include "rt/include/tomoloop/lab.h"

namespace tomoloop {

/// Thrown when a callback has asked to stop.
struct Stopped : std::runtime_error {
  Stopped() : std::runtime_error("it was stopped") {}
};

/// The poses of a job, in its order; empty if it has none.
std::vector<ViewGeometry> poses_of(const tomoloop_job& job);

/// The scan of a job, which is taken as one in a file is. Throws InputError.
std::unique_ptr<StoredScan> lend_scan(const tomoloop_job& job, void* user, const Settings& settings);

}  // namespace tomoloop
