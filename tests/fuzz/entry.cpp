#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "tests/fuzz/targets.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): the name is libFuzzer's
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using tomoloop::test::FuzzTarget;
  static const FuzzTarget target = [] {
    const char* name = std::getenv("TOMOLOOP_FUZZ_TARGET");
    const auto all = tomoloop::test::fuzz_targets();
    const auto found = std::ranges::find(all, name != nullptr ? name : "", &FuzzTarget::name);
    if (found == all.end()) std::abort();
    return *found;
  }();
  target.take({reinterpret_cast<const char*>(data), size});
  return 0;
}
