# make accuracy   available bandwidth against ns-3 (libns3-dev): the table in docs/bandwidth.md.
#                 ACCURACY_FLAGS go to tests/accuracy/study.py.

ACCURACY := $(BUILD)/tests/accuracy

.PHONY: accuracy

$(ACCURACY)/contest: tests/accuracy/contest.cc
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -Wall -Wextra $(CPPFLAGS) $(CXXFLAGS) $(LDFLAGS) -o $@ $< \
	    $(patsubst %,-lns3-%,wifi propagation mobility network core)

accuracy: $(BUILD)/qolsr $(ACCURACY)/contest $(ACCURACY)/estimate
	QOLSR_BUILD=$(BUILD) tests/accuracy/study.py $(ACCURACY_FLAGS)

-include $(BUILD)/obj/tests/accuracy/estimate.d
