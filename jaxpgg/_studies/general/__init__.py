"""The path for every other rule, which assumes nothing about its flow."""
