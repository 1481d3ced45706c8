{
  "variables": {"xdp%": "<!(sh native/xdp/build.sh)"},
  "targets": [
    {
      "target_name": "ramreel",
      "sources": ["<!@(sh native/unify.sh engine binding media packet port store)"],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_ADDON_API_CPP_EXCEPTIONS_ALL"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions", "-std=gnu++17"],
      "cflags_cc": ["-std=c++20", "-fvisibility=hidden", "-Wno-missing-field-initializers"],
      "conditions": [
        [
          "xdp==1",
          {
            "sources": ["<!@(sh native/unify.sh xdp)"],
            "defines": ["RAMREEL_XDP"],
            "libraries": ["-lxdp", "-lbpf"],
            "actions": [
              {
                "action_name": "steer",
                "inputs": ["native/xdp/steer.bpf.c", "native/xdp/flow_key.h"],
                "outputs": ["<(PRODUCT_DIR)/steer.bpf.o"],
                "action": ["sh", "native/xdp/build.sh", "<@(_outputs)"]
              }
            ]
          },
          {
            "actions": [
              {
                "action_name": "no_xdp",
                "inputs": [],
                "outputs": ["<(INTERMEDIATE_DIR)/no_xdp"],
                "action": ["touch", "<@(_outputs)"],
                "message": "xdp is missing from this build: it needs clang, libbpf-dev and libxdp-dev"
              }
            ]
          }
        ]
      ]
    }
  ]
}
