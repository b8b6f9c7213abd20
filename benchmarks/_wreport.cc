// Decodes the BUFR messages of a file with wreport, and prints the CPU seconds that this took.
// Arguments: the file. Standard input: the length of each message in bytes.
#include <wreport/bulletin.h>

#include <ctime>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

static double seconds_to_decode(const std::vector<std::string>& messages) {
    const std::clock_t before = std::clock();
    for (const std::string& message : messages) {
        if (wreport::BufrBulletin::decode(message)->subsets.empty())
            throw std::runtime_error("a message gave no subset");
    }
    return double(std::clock() - before) / CLOCKS_PER_SEC;
}

int main(int, char** arguments) try {
    std::ifstream file(arguments[1], std::ios::binary);
    file.exceptions(std::ios::failbit);
    std::vector<std::string> messages;
    for (std::size_t length; std::cin >> length;) {
        messages.emplace_back(length, '\0');
        file.read(messages.back().data(), length);
    }
    seconds_to_decode(messages);  // loads the tables
    std::cout << seconds_to_decode(messages) << '\n';
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
