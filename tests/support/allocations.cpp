#include "tests/support/allocations.hpp"

#include <atomic>
#include <cstddef>

namespace {

std::atomic<int64_t> heap_calls = 0;

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the names are the sanitizer's and glibc's
#pragma GCC visibility push(default)  // or the shared libraries would not call these
extern "C" {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
void __sanitizer_malloc_hook(const volatile void* /*memory*/, size_t /*bytes*/) { ++heap_calls; }
#else
void* __libc_malloc(size_t bytes);
void* __libc_calloc(size_t count, size_t bytes);
void* __libc_realloc(void* memory, size_t bytes);
void* __libc_memalign(size_t alignment, size_t bytes);

// Every form of `new` ends in one of these.
void* malloc(size_t bytes) noexcept { return ++heap_calls, __libc_malloc(bytes); }
void* calloc(size_t count, size_t bytes) noexcept { return ++heap_calls, __libc_calloc(count, bytes); }
void* realloc(void* memory, size_t bytes) noexcept { return ++heap_calls, __libc_realloc(memory, bytes); }
void* aligned_alloc(size_t alignment, size_t bytes) noexcept { return ++heap_calls, __libc_memalign(alignment, bytes); }
#endif
}
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

int64_t tomoloop::test::allocations() { return heap_calls; }
