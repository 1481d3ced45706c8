# Builds each program of native/ into build/, optimised as the addon is.
CXXFLAGS := -std=c++20 -O3 -Wall -Wextra -Wno-missing-field-initializers -I../native -MMD -MP
vpath %.cpp native ../native

store := $(patsubst ../native/%.cpp,build/%.o,$(wildcard ../native/store/*.cpp ../native/packet/*.cpp))

build/sendto_loop: build/sendto_loop.o
	$(CXX) -o $@ $^

build/index_probe: build/index_probe.o build/engine/recorder.o build/engine/seek.o $(store)
	$(CXX) -o $@ $^

build/%.o: %.cpp Makefile
	@mkdir -p $(@D)
	$(CXX) $(CXXFLAGS) -c -o $@ $<

-include $(wildcard build/*.d build/*/*.d)
