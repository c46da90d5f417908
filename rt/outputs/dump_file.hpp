#pragma once

#include <functional>
#include <optional>

#include "acquisition/volumes/tiff_writer.hpp"
#include "rt/engine/output.hpp"
#include "rt/outputs/output_names.hpp"

namespace tomoloop {

/// Writes a scan's views, as they are after one stage, to a TIFF. An error ends the file, and goes into the report.
class DumpFile final : public Output {
 public:
  /// `on_written` gets the file's path once the file is whole.
  DumpFile(PendingFile place, const Scanner& scanner, std::string_view stage,
           std::function<void(const std::string&)> on_written);

  void add_view(const float* view) override;
  void end_scan(ScanReport& report) override;

 private:
  PendingFile place_;
  std::function<void(const std::string&)> on_written_;
  ViewLayout layout_;
  std::vector<float> page_;
  std::optional<TiffWriter> file_;
  std::string error_;
};

}  // namespace tomoloop
