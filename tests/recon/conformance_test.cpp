#include <gtest/gtest.h>

#include <algorithm>

#include "config/input_error.hpp"
#include "recon/cpu/cpu_backend.hpp"
#include "tests/conformance/suite.hpp"

namespace tomoloop::test {
namespace {

std::vector<std::string> every_target() {
  std::vector<std::string> targets = instruction_sets();
  targets.insert(targets.end(), {"cuda-host", "cuda"});
  return targets;
}

class Conformance : public testing::TestWithParam<std::tuple<std::string, Case>> {
  void TearDown() override { use_instruction_set(instruction_sets().front()); }
};

TEST_P(Conformance, Holds) {
  const auto& [target, claim] = GetParam();
  const OpenBackend open = opener_for(target, {.threads = 2});
  try {
    if (target == "cuda") open();
  } catch (const InputError& error) {
    GTEST_SKIP() << error.what();
  }
  Trial trial(open);
  claim.run(trial);
  for (const std::string& failure : trial.failures()) ADD_FAILURE() << failure;
  EXPECT_TRUE(trial.passed());
}

INSTANTIATE_TEST_SUITE_P(On, Conformance,
                         testing::Combine(testing::ValuesIn(every_target()), testing::ValuesIn(all_cases())),
                         [](const auto& test) {
                           std::string name =
                               std::get<0>(test.param) + ' ' + std::string(std::get<1>(test.param).claim);
                           std::ranges::replace_if(
                               name, [](unsigned char c) { return std::isalnum(c) == 0; }, '_');
                           return name;
                         });

}  // namespace
}  // namespace tomoloop::test
