# Guard the published API with a token, which is generated at first start:
#   docker compose -f docker-compose.yml -f docker/token.yml up -d
services:
  seed:
    environment:
      RINGSEEK_API_TOKEN_FILE: /etc/ringseek/token
      RINGSEEK_INSECURE_API: "false"
