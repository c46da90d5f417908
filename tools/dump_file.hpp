#pragma once

#include <optional>

#include "acquisition/tiff_file.hpp"
#include "rt/output.hpp"

namespace tomoloop {

/// Writes a scan's views, as they are after one stage, to a TIFF. An error ends the file, and goes into the report.
class DumpFile final : public Output {
 public:
  DumpFile(std::string path, const Scanner& scanner, Stage stage);

  void add_view(const float* view) override;
  void add_slice(uint32_t /*scan*/, const SliceInfo& /*info*/, std::span<const float> /*pixels*/) override {}
  void end_scan(ScanReport& report) override;

 private:
  std::string path_;
  ViewLayout layout_;
  int64_t views_;
  std::vector<float> page_;
  std::optional<TiffWriter> file_;
  std::string error_;
};

}  // namespace tomoloop
