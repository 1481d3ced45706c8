{
  "targets": [
    {
      "target_name": "ramreel",
      "sources": ["<!@(find native -name '*.cpp' -not -path 'native/test/*' -not -path 'native/build/*')"],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_ADDON_API_CPP_EXCEPTIONS_ALL"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions", "-std=gnu++17"],
      "cflags_cc": ["-std=c++20", "-fvisibility=hidden", "-Wno-missing-field-initializers"]
    }
  ]
}
