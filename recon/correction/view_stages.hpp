#pragma once

#include "recon/correction/view_stage.hpp"
#include "recon/streaming/sinks.hpp"

namespace tomoloop {

/// The points at which views can be dumped, in order: "corrected", and then the name of each stage.
std::vector<std::string> view_stage_names();

/// The plan of the scanner's stages together, up to the one called `last`, or of all.
ViewStagePlan plan_view_stages(const Scanner& scanner, std::string_view last = {});

/// The chain of the view stages that the scanner turns on, with the solver at its end.
class ViewStages {
 public:
  ViewStages(const Scanner& scanner, Backend& backend, int batch, const ReconSinks& sinks, ViewReceiver& solver);

  /// Where corrected views enter the chain.
  [[nodiscard]] ViewReceiver& input() const noexcept { return *input_; }

 private:
  std::vector<std::unique_ptr<ViewStage>> stages_;
  ViewReceiver* input_;
};

}  // namespace tomoloop
