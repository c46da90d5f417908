#pragma once

#include <optional>

#include "acquisition/volumes/tiff_writer.hpp"
#include "rt/output.hpp"
#include "rt/output_names.hpp"

namespace tomoloop {

/// Writes a scan's views, as they are after one stage, to a TIFF. An error ends the file, and goes into the report.
class DumpFile final : public Output {
 public:
  DumpFile(PendingFile place, const Scanner& scanner, Stage stage);

  void add_view(const float* view) override;
  void end_scan(ScanReport& report) override;

 private:
  PendingFile place_;
  ViewLayout layout_;
  std::vector<float> page_;
  std::optional<TiffWriter> file_;
  std::string error_;
};

}  // namespace tomoloop
