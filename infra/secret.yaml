# Fill in a copy, and keep it out of version control. With a role for the pods, leave the keys out.
apiVersion: v1
kind: Secret
metadata:
  name: iqa-factory-storage
type: Opaque
stringData:
  AWS_ACCESS_KEY_ID: YOUR-KEY-ID
  AWS_SECRET_ACCESS_KEY: YOUR-SECRET-KEY
  AWS_DEFAULT_REGION: us-east-1
  # AWS_ENDPOINT_URL: https://YOUR-S3-SERVER
