#pragma once

#include <span>
#include <string_view>

// Every parser that we wrote, fed any bytes. A refusal is fine; a crash, a hang or another exception is a finding,
// and becomes a test beside the parser's others.

namespace tomoloop::test {

struct FuzzTarget {
  std::string_view name;
  void (*take)(std::string_view bytes);
};

std::span<const FuzzTarget> fuzz_targets();

}  // namespace tomoloop::test
