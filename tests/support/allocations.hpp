#pragma once

#include <cstdint>

namespace tomoloop::test {

/// How often any thread of this process has taken memory from the heap.
int64_t allocations();

}  // namespace tomoloop::test
