#pragma once

#include <span>
#include <vector>

#include "recon/kernels/memory_budget.hpp"
#include "recon/kernels/thread_pool.hpp"

namespace tomoloop {

/// The memory that this process can still have without swapping: the minimum of what the machine, its control group and
/// its limits allow.
size_t available_memory_bytes();

/// Zeroed, page-aligned memory, on huge pages where it is large, that is all given back at once. Allocating only
/// reserves addresses, so that a scanner that does not fit is refused before anything has been touched.
class Arena {
 public:
  Arena() : budget_("memory", available_memory_bytes()) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  /// Throws InputError.
  void* allocate(size_t bytes, std::string_view purpose);

  /// Touches every page.
  void commit(ThreadPool& pool);
  [[nodiscard]] size_t bytes() const noexcept { return budget_.taken(); }

 private:
  struct Block {
    std::span<std::byte> mapped;
    std::span<std::byte> used;
  };

  MemoryBudget budget_;
  std::vector<Block> blocks_;
};

}  // namespace tomoloop
