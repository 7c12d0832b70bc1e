# make ns3    the harness that runs the engine in ns-3 (libns3-dev). ns-3 is GPL: nothing else links it.
# make eval   every study, into docs/evaluation.md; EVAL_FLAGS go to tests/ns3/evaluate.py

CXXFLAGS ?= -O2

NS3_MODULES := olsr aodv wifi internet traffic-control propagation mobility network core
NS3_OBJECTS := $(patsubst %.cc,$(BUILD)/obj/%.o,$(wildcard tests/ns3/*.cc))
NS3_HARNESS := $(BUILD)/tests/ns3/harness

.PHONY: ns3 eval

ns3: $(NS3_HARNESS)

$(BUILD)/obj/tests/ns3/%.o: tests/ns3/%.cc
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(INCLUDES) -Wall -Wextra $(CPPFLAGS) $(CXXFLAGS) -MMD -MP -c -o $@ $<

$(NS3_HARNESS): $(NS3_OBJECTS) $(BUILD)/libqolsr.a
	@mkdir -p $(@D)
	$(CXX) $(CXXFLAGS) $(LDFLAGS) -o $@ $^ $(NS3_MODULES:%=-lns3-%) $(LIBS)

eval: ns3
	QOLSR_BUILD=$(BUILD) tests/ns3/evaluate.py $(EVAL_FLAGS)

-include $(NS3_OBJECTS:.o=.d)
