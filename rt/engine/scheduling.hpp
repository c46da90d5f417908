#pragma once

#include <string>
#include <vector>

#include "config/scanner.hpp"

// What `runtime.cores`, `priority` and `lock_memory` ask of the system. If the system refuses, the loop runs on
// without, and these functions return warnings with the reason and the way out.

namespace tomoloop {

/// Sets the cores and the roles' priorities for the calling thread and for all threads that it starts from now on. The
/// caller itself is left an ordinary thread. Throws InputError for a core that this process may not use.
std::vector<std::string> apply_scheduling(const Runtime& runtime);

/// Locks all memory that the process has by now.
std::vector<std::string> lock_memory(const Runtime& runtime);

}  // namespace tomoloop
