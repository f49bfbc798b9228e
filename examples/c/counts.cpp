// Poisson regressions on a sparse design, from two threads at once.
//
// c++ counts.cpp $(pkg-config --cflags --libs quantal) -pthread
#include <quantal/fit.h>

#include <cmath>
#include <cstdio>
#include <future>
#include <stdexcept>
#include <vector>

// The rate of each of three groups. The design has a dummy for each, by compressed rows.
static std::vector<double> rates(const std::vector<double> &y) {
    std::vector<int32_t> starts{0}, groups;
    for (size_t i = 0; i < y.size(); i++) {
        groups.push_back(static_cast<int32_t>(i % 3));
        starts.push_back(static_cast<int32_t>(groups.size()));
    }
    const std::vector<double> ones(y.size(), 1);
    const qt_columns x{sizeof x, QT_SPARSE_ROWS, 3, ones.data(), starts.data(), groups.data()};
    qt_model model{};
    model.size = sizeof model, model.family = "poisson";
    model.n_rows = static_cast<int64_t>(y.size()), model.x = &x, model.y = y.data();

    std::vector<double> params(3);
    qt_result fit{};
    fit.size = sizeof fit, fit.params = params.data();
    char message[QT_MESSAGE_SIZE];
    if (qt_fit(&model, nullptr, &fit, message) != QT_FIT_CONVERGED)
        throw std::runtime_error(message);
    for (double &value : params)
        value = std::exp(value);
    return params;
}

int main() {
    auto first = std::async(std::launch::async, rates, std::vector<double>{1, 4, 0, 3, 6, 1});
    auto second = std::async(std::launch::async, rates, std::vector<double>{7, 2, 9, 8, 0, 11});
    for (const auto &found : {first.get(), second.get()})
        std::printf("%.2f %.2f %.2f\n", found[0], found[1], found[2]);
}
