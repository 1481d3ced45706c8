# Sourced after common.sh, by the scripts that compile for a Debian architecture that may not be this machine's.

# use_toolchain ARCH: points the compilers at that architecture, and sets $triplet, $sysroot and $node_arch.
use_toolchain() {
  case $1 in
    amd64) triplet=x86_64-linux-gnu node_arch=x64 ;;
    arm64) triplet=aarch64-linux-gnu node_arch=arm64 ;;
    *)
      echo "There is no package for $1. Choose amd64 or arm64." >&2
      exit 2
      ;;
  esac
  sysroot=$(scripts/package/sysroot.sh "$1")
  local includes=$sysroot/root/usr/include:$sysroot/root/usr/include/$triplet
  export CC=$triplet-gcc CXX=$triplet-g++ CXX_target="ccache $triplet-g++"
  export C_INCLUDE_PATH=$includes CPLUS_INCLUDE_PATH=$includes
  export LDFLAGS="-L$sysroot/root/usr/lib/$triplet -Wl,-z,relro,-z,now"
}
