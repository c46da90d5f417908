#pragma once

#include <string>
#include <vector>

#include "config/scanner.hpp"

// What `runtime.cores`, `priority` and `lock_memory` ask of the system. Where that refuses, the loop runs on without,
// and these return the reason and the way out.

namespace tomoloop {

/// For the calling thread, and so for all that it starts. Those that compute step one priority down, so that they never
/// keep rows from being received. Throws InputError for a core that this process may not use.
std::vector<std::string> apply_scheduling(const Runtime& runtime);

/// Locks all that the process has by now.
std::vector<std::string> lock_memory(const Runtime& runtime);

}  // namespace tomoloop
